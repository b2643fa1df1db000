"""From a finished run to its tables, its `Result` and its warnings."""
