# gr_multiband capture examples/devices_remote.yaml --plan nr-4x10 --coherence free -o room.npz
# Each entry is a host that runs `gr_multiband capture ... --send 5600`.
format_version: 1
defaults:
  interface: zeromq
radios:
  - device: 127.0.0.1:5600
    carriers: [0, 1]
  - device: 127.0.0.1:5600
    carriers: [2, 3]
