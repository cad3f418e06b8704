format_version: 1
defaults: {fft_size: 128, used_tones: 96, cyclic_prefix: 16, symbols_per_frame: 8}
carriers: [{center_hz: 900 MHz}, {center_hz: 902.1 MHz}, {center_hz: 904.2 MHz}]
