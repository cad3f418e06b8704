id: multiband_carrier_aligner
label: Carrier Aligner
category: '[Multiband]/Across Carriers'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part
- id: coherence
  label: Coherence
  dtype: enum
  default: auto
  options: [auto, retuned, coherent, locked, free]
  option_labels: [Auto, Retuned, Coherent, Locked, Free]
- id: timeout_s
  label: Timeout (s)
  dtype: real
  default: '0'
  hide: ${ 'none' if timeout_s else 'part' }
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: part
- id: lags_s
  label: Hop lags (s)
  dtype: real_vector
  default: '[]'
  hide: part

inputs:
- label: h
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * plan.carriers[0].used_tones }
  multiplicity: ${ len(plan.carriers) }

outputs:
- label: snapshot
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * int(sum(c.measured.sum() for c in plan.carriers)) }

asserts:
- ${ len(set(c.used_tones for c in plan.carriers)) == 1 }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.carrier_aligner(
        ${plan},
        coherence="${coherence}",
        timeout_s=${timeout_s},
        calibration=${calibration},
        lags_s=${lags_s},
    )

documentation: |
  Gathers one estimate from each carrier into a snapshot [antenna, measured tone], and
  refers them all to one clock. The snapshot tag holds the time, the flags and which
  carriers are present.

  Coherence: as for the Phase Stitcher.
  Timeout: 0 waits for every carrier, which suits files and the simulator. With live
    radios give about 1, after which a silent carrier is left out.
  Calibration: a file from gr_multiband calibrate.
  Hop lags: empty, or behind a Hopper, multiband.hop_lags(plan, ...) with the Hopper's
    settings.

  GRC gives all of these ports one length, so carriers of different sizes need the
  Multiband Receiver, or Python.

file_format: 1
