"""Small modules that all layers share: errors, files, printing, progress, warnings and clocks."""
