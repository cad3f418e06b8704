# gr_multiband transmit examples/transmit_hackrf.yaml --plan rtlsdr-4x2-own --allow-transmit
format_version: 1
radios:
  - device: driver=hackrf
    carriers: [0, 1, 2, 3]
    sample_rate_hz: 12 MHz
    gain_db: 20  # above 23, the driver switches the amplifier on
