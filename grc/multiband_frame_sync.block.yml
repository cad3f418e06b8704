id: multiband_frame_sync
label: Frame Sync
category: '[Multiband]/One Carrier'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part
- id: carrier
  label: Carrier
  dtype: int
  default: '0'
- id: data
  label: Data
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if data else 'part' }
- id: rate_hz
  label: Sample rate (S/s)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: max_cfo_hz
  label: Largest CFO (Hz)
  category: Radio
  dtype: raw
  default: None
  hide: part
- id: full_scale
  label: Full scale
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: center_hz
  label: Tuned to (Hz)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: bursts
  label: Behind a Hopper
  category: Radio
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ plan.antennas }

outputs:
- label: windows
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * (plan.carriers[carrier].symbols_per_frame if data else len(plan.carriers[carrier].pilot.symbols)) * plan.carriers[carrier].fft_size }

asserts:
- ${ 0 <= carrier < len(plan.carriers) }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.frame_sync(
        ${plan},
        ${carrier},
        data=${data},
        rate_hz=${rate_hz},
        center_hz=${center_hz},
        max_cfo_hz=${max_cfo_hz},
        full_scale=${full_scale},
        bursts=${bursts},
    )

documentation: |
  Finds one carrier's frames and frequency offset, follows them, and finds them again
  after a loss. It reads rx_time and rx_rate tags, and removes a DC offset.

  An item holds one frame's FFT windows [antenna, symbol, sample]. Its frame tag gives the
  time, CFO, clock error, noise and flags. Without lock, the items are zeros with locked =
  0.

  Data: pass on all symbols, not the pilots alone. Set it alike in the blocks that follow.
  Sample rate: the radio's, or 0 if it is the carrier's own. The block resamples.
  Largest CFO: the frequency offset to search, or None for 150 ppm.
  Full scale: frames with a sample this large are flagged as clipped. 0 turns that off.
  Tuned to: the radio's centre frequency, or 0 if it is the carrier's.

file_format: 1
