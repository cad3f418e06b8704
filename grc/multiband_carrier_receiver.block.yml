id: multiband_carrier_receiver
label: Carrier Receiver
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
- id: suppression
  label: ICI suppression
  category: Methods
  dtype: enum
  default: tracked
  options: [tracked, published, banded, none]
  option_labels: [Tracked, Published (Kumar), Banded, None]
  hide: part
- id: estimator
  label: Estimator for data
  category: Methods
  dtype: enum
  default: dft
  options: [dft, ls, mmse]
  option_labels: [DFT, LS, MMSE]
  hide: ${ 'part' if data else 'all' }
- id: equalizer
  label: Equalizer
  category: Methods
  dtype: enum
  default: zf
  options: [zf, mmse]
  option_labels: [ZF, MMSE]
  hide: ${ 'part' if data else 'all' }

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ plan.antennas }

outputs:
- label: h
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * plan.carriers[carrier].used_tones }
  optional: true
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ int(plan.carriers[carrier].data_mask.sum()) }
  hide: ${ not data }

asserts:
- ${ 0 <= carrier < len(plan.carriers) }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.carrier_receiver(
        ${plan},
        ${carrier},
        data=${data},
        suppression="${suppression}",
        estimator="${estimator}",
        equalizer="${equalizer}",
        rate_hz=${rate_hz},
        center_hz=${center_hz},
        max_cfo_hz=${max_cfo_hz},
        full_scale=${full_scale},
        bursts=${bursts},
    )

documentation: |
  Frame Sync, STO/ICI Suppression and the LS Channel Estimator for one carrier. Its output
  goes to a Carrier Aligner, directly or through ZeroMQ blocks that pass tags.

  Data: also give out each frame's equalised symbols.
  Sample rate: the radio's, or 0 if it is the carrier's own. The block resamples.
  Largest CFO: the frequency offset to search, or None for 150 ppm.
  Full scale: frames with a sample this large are flagged as clipped. 0 turns that off.
  Tuned to: the radio's centre frequency, or 0 if it is the carrier's.

file_format: 1
