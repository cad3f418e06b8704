id: variable_multiband_cell_plan
label: Cell Plan
category: '[Multiband]'
flags: [show_id, python]

parameters:
- id: center_hz
  label: Centre (Hz)
  dtype: real
  default: 806e6
- id: cell_id
  label: Cell id
  dtype: int
  default: '0'
- id: resource_blocks
  label: Width
  dtype: int
  default: '50'
  options: ['6', '15', '25', '50', '75', '100']
  option_labels: [6 blocks (1.4 MHz), 15 blocks (3 MHz), 25 blocks (5 MHz), 50 blocks (10 MHz), 75 blocks (15 MHz), 100 blocks (20 MHz)]
- id: duplex
  label: Duplex
  dtype: string
  default: fdd
  options: [fdd, tdd]
  option_labels: [FDD, TDD]
  hide: part
- id: extended_prefix
  label: Prefix
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Normal, Extended]
  hide: part
- id: port
  label: Port
  dtype: int
  default: '0'
  hide: ${ 'none' if port else 'part' }
- id: rate_hz
  label: Sample rate (S/s)
  dtype: real
  default: 2.4e6
- id: radios
  label: Radios
  dtype: int
  default: '1'
  hide: ${ 'all' if tunings_hz else 'none' }
- id: tunings_hz
  label: Tunings (Hz)
  dtype: real_vector
  default: '[]'
  hide: ${ 'none' if tunings_hz else 'part' }
- id: crystal_ppm
  label: Crystals (ppm)
  dtype: real_vector
  default: '[0]'
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }

value: '${ multiband.cell_plan(center_hz, cell_id, resource_blocks, rate_hz=rate_hz, radios=radios, tunings_hz=tunings_hz, crystal_ppm=crystal_ppm, duplex=duplex, extended_prefix=extended_prefix,
  port=port, antennas=antennas) }'

templates:
  imports: from gnuradio import multiband
  var_make: |-
    self.${id} = ${id} = multiband.cell_plan(
        ${center_hz},
        ${cell_id},
        ${resource_blocks},
        rate_hz=${rate_hz},
        radios=${radios},
        tunings_hz=${tunings_hz},
        crystal_ppm=${crystal_ppm},
        duplex=${duplex},
        extended_prefix=${extended_prefix},
        port=${port},
        antennas=${antennas},
    )

documentation: |
  An LTE cell as the transmitter, and the part of it that each radio hears. Give this
  variable's id as the Plan of a Cell Receiver, and of the Hopper, sinks and display.
  gr_multiband cells finds the cell's facts and the crystal's error in a recording.

  Port: the cell's antenna port, from 0 to 3.
  Radios: so many are set side by side about the centre, with overlap. 0 gives enough
    hops for one radio to cover the cell.
  Tunings: where the radios are tuned, if you choose that yourself.
  Crystals: how fast each radio's clock runs, or one value for all. Give it beyond about
    40 ppm, or the tones slide off the flat band and the snapshots are flagged.

  Tune radio k to plan.tunings_hz[k].

file_format: 1
