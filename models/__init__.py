"""Example models and test problems. Importing one builds nothing: call its builder."""
