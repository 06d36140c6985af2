"""From a scenario file to validated settings and plug-in instances."""
