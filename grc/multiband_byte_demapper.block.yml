id: multiband_byte_demapper
label: Byte Demapper
category: '[Multiband]/Data'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ int(plan.carriers[0].data_mask.sum()) }
  multiplicity: ${ len(plan.carriers) }

outputs:
- label: bytes
  domain: stream
  dtype: byte

asserts:
- ${ len(set(int(c.data_mask.sum()) for c in plan.carriers)) == 1 }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.byte_demapper(
        ${plan},
    )

documentation: |
  Gives back the Byte Mapper's bytes in order, from each carrier's equalised symbols.
  Zeros stand in for a frame that was lost. When the flowgraph stops, it warns of any
  bytes lost or damaged.

  GRC gives all of these ports one length, so carriers of different sizes need the
  Multiband Receiver, or Python.

file_format: 1
