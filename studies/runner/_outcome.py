"""A job and its result travel as bytes, so that whatever goes wrong with one stays with that one."""

import pickle
import traceback
from dataclasses import dataclass
from typing import Any

import optoloop
from optoloop.errors import describe


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result: it raised, timed out, or kept ending its worker."""

    reason: str
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(describe(error), "".join(traceback.format_exception(error)))


def execute(packed_job: bytes, version: str = optoloop.__version__) -> bytes:
    if version != optoloop.__version__:
        reason = f"A worker has optoloop {optoloop.__version__}. Install {version} on every worker."
        return pickle.dumps(Failure(reason))
    try:
        function, arguments = pickle.loads(packed_job)
        return pickle.dumps(function(*arguments))
    except (Exception, SystemExit) as error:
        return pickle.dumps(Failure.of(error))


def pack(job: tuple[Any, ...]) -> bytes | Failure:
    try:
        return pickle.dumps(tuple(job))
    except Exception as error:
        return Failure(
            f"The job cannot be sent to a worker ({describe(error)}). Use a module-level function."
        )


def unpack(packed_result: bytes) -> Any:
    try:
        return pickle.loads(packed_result)
    except Exception as error:
        return Failure.of(error)
