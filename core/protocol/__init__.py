"""The wire contract: specs, statuses, messages and frames. No I/O."""
