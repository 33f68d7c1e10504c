"""The default direction rule: the paper's scheme in a Newton metric."""
