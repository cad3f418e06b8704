id: multiband_transmitter
label: Multiband Transmitter
category: '[Multiband]'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part
- id: frames
  label: Frames
  dtype: int
  default: '0'
  hide: ${ 'none' if frames else 'part' }
- id: data
  label: Data
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if data else 'part' }

inputs:
- label: bytes
  domain: stream
  dtype: byte
  hide: ${ not data }

outputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ len(plan.carriers) }

asserts:
- ${ frames >= 0 }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.transmitter(
        ${plan},
        frames=${frames},
        data=${data},
    )

documentation: |
  Sends the plan's frames: one stream of samples for each carrier, at that carrier's rate,
  with an rms level of 0.2.

  Frames: how many to send, or 0 for no end.
  Data: take bytes and spread them over the carriers. Otherwise a fixed filler goes
    between the pilots.

  Most spectrum is licensed. Before connecting a radio, make sure that you may send there,
  or use a cable.

file_format: 1
