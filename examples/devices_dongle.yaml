# gr_multiband capture examples/devices_dongle.yaml --cell 806MHz -o room.npz
format_version: 1
radios:
  - device: driver=rtlsdr
    hop: true
    settle_s: 120 ms  # the driver delivers blocks of 55 ms
    gain_db: 30
