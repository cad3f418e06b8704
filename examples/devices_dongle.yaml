# gr_multiband capture examples/devices_dongle.yaml --plan rtlsdr-4x2-own -o room.npz
# gr_multiband capture examples/devices_dongle.yaml --cell 806MHz -o room.npz
format_version: 1
radios:
  - device: driver=rtlsdr
    hop: true
    gain_db: 30
