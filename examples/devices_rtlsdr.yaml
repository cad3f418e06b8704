# gr_multiband capture examples/devices_rtlsdr.yaml --plan rtlsdr-4x2-own -o room.npz
format_version: 1
defaults:
  interface: soapy
  gain_db: 30
radios:
  - device: driver=rtlsdr,serial=00000001
  - device: driver=rtlsdr,serial=00000002
  - device: driver=rtlsdr,serial=00000003
  - device: driver=rtlsdr,serial=00000004
