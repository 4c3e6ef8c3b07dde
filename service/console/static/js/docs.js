/** The API page: Swagger UI on this service's own description. */

import { token } from "./token.js";

const spec = await (await fetch("openapi.json")).json();
spec.servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];
spec.components.securitySchemes ??= { token: { type: "http", scheme: "bearer" } };
const [scheme] = Object.keys(spec.components.securitySchemes);
spec.security ??= [{ [scheme]: [] }];

const page = /** @type {any} */ (globalThis).SwaggerUIBundle({
  spec,
  dom_id: "#api",
  // The validator's badge would be fetched from another host.
  validatorUrl: null,
  tryItOutEnabled: true,
  defaultModelsExpandDepth: 0,
  onComplete: () => token() && page.preauthorizeApiKey(scheme, token()),
});
