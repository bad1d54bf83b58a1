"""How drivers fall into latent states. Each file here adds its models to the registry by itself."""
