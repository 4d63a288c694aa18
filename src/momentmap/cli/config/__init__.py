"""The keys of a config: how they are declared, checked, overridden and turned into objects."""
