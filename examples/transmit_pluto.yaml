# gr_multiband transmit examples/transmit_pluto.yaml --plan examples/plan_narrow.yaml --allow-transmit
format_version: 1
radios:
  - device: driver=plutosdr,uri=ip:192.168.2.1
    carriers: [0, 1, 2]
    sample_rate_hz: 4 MHz  # its USB 2.0 link is too slow for any preset
    gain_db: 69  # 20 dB below its most
