"""Map new scenes as they arrive, and accumulate their burns."""
