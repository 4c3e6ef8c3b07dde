/** The dialog that exports a recording. Its fields are the route's own query parameters. */

import { download, query, recordingPath } from "../api.js";
import * as catalogue from "../catalogue.js";
import { h } from "../dom.js";
import { errorLine, placeErrors } from "../forms/errors.js";
import { field } from "../forms/fields.js";
import { pick } from "../forms/schema.js";
import { submitForm } from "../forms/submit.js";
import { action, openDialog } from "../widgets.js";

/** @import { Json } from "../types.js" */

const COMMON = ["format", "start", "stop"];

/** @param {string} id @param {{start?: number, stop?: number}} [range] */
export async function openExportDialog(id, range = {}) {
  const api = await catalogue.openapi();
  /** @type {Json[]} */
  const listed = api.paths["/v1/recordings/{id}/export"].get.parameters.filter(
    (/** @type {Json} */ each) => each.in === "query",
  );
  const schema = {
    properties: Object.fromEntries(listed.map(({ name, schema }) => [name, schema])),
    required: ["format"],
  };
  // Each is written "Last, First".
  schema.properties.experimenter = { ...schema.properties.experimenter, separator: ";" };
  const place = { root: api, name: "", suggestions: {} };
  const common = field(pick(schema, COMMON), range, place);
  const nwb = field(
    pick(
      schema,
      listed.map(({ name }) => name).filter((name) => !COMMON.includes(name)),
    ),
    {},
    place,
  );
  const error = errorLine();
  const raw = action("Download the run file", () =>
    download(`${recordingPath(id)}/download`).catch((refusal) => placeErrors(refusal, error)),
  );
  const form = submitForm(
    "stack",
    {
      read() {
        const values = common.read();
        return values?.format === "nwb" ? { ...values, ...nwb.read() } : values;
      },
      send: (values) => download(`${recordingPath(id)}/export${query(values)}`).then(() => dialog.close()),
      refused: (refusal) =>
        placeErrors(refusal, { ...error, child: (name) => common.child?.(name) ?? nwb.child?.(name) }),
    },
    common.element,
    h(
      "details",
      { class: "panel" },
      h("summary", {}, h("h2", {}, "For NWB"), "What the run itself does not know"),
      nwb.element,
    ),
    error.element,
    h("div", { class: "row" }, raw, h("button", { class: "primary push" }, "Export")),
  );
  const dialog = openDialog("Export", form, "wide");
}
