# gr_multiband transmit examples/transmit_b210.yaml --plan rtlsdr-4x2-own --allow-transmit
format_version: 1
radios:
  - interface: uhd
    device: type=b200,serial=0000000
    carriers: [0, 1, 2, 3]  # on one channel, because the two share an LO
    sample_rate_hz: 12 MHz
    gain_db: 60
    antenna: TX/RX
