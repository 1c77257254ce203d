"""Studies: a device in, a labelled result out."""
