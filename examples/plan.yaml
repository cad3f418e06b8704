# Three carriers of two widths, with the tone at DC masked.
format_version: 1
defaults:
  spacing_hz: 15 kHz
  fft_size: 1024
  used_tones: 624
  cyclic_prefix: nr
  symbols_per_frame: 14
  masked_tones: [0]
carriers:
  - center_hz: 2420 MHz
  - center_hz: 2432 MHz
  - center_hz: 2441 MHz
    fft_size: 512
    used_tones: 300
antennas: 1
