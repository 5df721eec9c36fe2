"""The cross-diffusion paper's search of settings against a reference."""
