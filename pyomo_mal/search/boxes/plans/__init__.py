"""Plans that are tried one by one: solved by the engine, listed in full, or reached from their neighbours."""
