"""Read and write agencies' earthquake bulletins of origins, amplitudes and magnitudes."""
