"""Records, the catalogue and a clock in; steps or reasons out. Nothing here does any input or output."""
