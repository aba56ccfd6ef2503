"""Seismic moment from spectra and from waveforms, with site terms and Green's functions."""
