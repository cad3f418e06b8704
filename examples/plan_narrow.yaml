# Three carriers within 2.9 MHz, for a Pluto to send and an RTL-SDR to receive.
format_version: 1
defaults:
  spacing_hz: 8 kHz
  fft_size: 128
  used_tones: 104
  cyclic_prefix: 32
  symbols_per_frame: 16
  masked_tones: [-1, 0, 1]
  pilot: {kind: own}
carriers:
  - center_hz: 914 MHz
  - center_hz: 915 MHz
  - center_hz: 916 MHz
