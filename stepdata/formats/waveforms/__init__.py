"""Readers and writers of seismic records in miniSEED, SAC, GSE2, SEIFE and WAV files."""
