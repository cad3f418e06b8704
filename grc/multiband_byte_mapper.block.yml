id: multiband_byte_mapper
label: Byte Mapper
category: '[Multiband]/Data'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part

inputs:
- label: bytes
  domain: stream
  dtype: byte

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ int(plan.carriers[0].data_mask.sum()) }
  multiplicity: ${ len(plan.carriers) }

asserts:
- ${ len(set(int(c.data_mask.sum()) for c in plan.carriers)) == 1 }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.byte_mapper(
        ${plan},
    )

documentation: |
  Spreads bytes over all carriers in the plan's modulation, with a header and checksum on
  each. An item is one frame's data symbols, for CAZAC Pilot Insertion. There is no error
  correction. Empty frames go first, and follow a pause of 0.1 s in the input.

  GRC gives all of these ports one length, so carriers of different sizes need the
  Multiband Transmitter, or Python.

file_format: 1
