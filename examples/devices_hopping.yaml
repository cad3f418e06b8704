# gr_multiband capture examples/devices_hopping.yaml --plan nr-4x10 -o room.npz
format_version: 1
radios:
  - interface: uhd
    device: serial=0000000
    hop: true
    settle_s: 2 ms
    sample_rate_hz: 25 MHz
    offset_hz: 6 MHz  # keeps the radio's DC spike out of the carrier
    gain_db: 30
    antenna: RX2
    clock_source: internal
