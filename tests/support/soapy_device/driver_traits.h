// SPDX-License-Identifier: GPL-3.0-or-later
// How each imitated driver behaves. None of this is read by the code under test.
#pragma once

#include <SoapySDR/Types.hpp>

#include <string>
#include <vector>

//! What a full queue does with one more block.
enum class when_full {
    report_and_empty, // SoapyRTLSDR
    report_and_drop_oldest, // SoapyHackRF
    drop_silently, // SoapyPlutoSDR
};

enum class timestamps { none, good, bytes_as_ticks, garbage };

struct driver_traits {
    long long block; // in samples; 0 for the power of two that holds 1/60 s
    long long queue; // in blocks
    when_full overflow;
    double tuning_s; // for so long setFrequency does not return
    timestamps time;
    int bits; // 0 for no rounding
    SoapySDR::RangeList rates;
    SoapySDR::Range frequencies, rx_gain, tx_gain;
    std::vector<double> filters; // empty for any width
    double first_bandwidth; // 0 for the widest filter within 3/4 of the rate, or for none
    std::vector<std::string> stream_arguments;
};

inline driver_traits traits_of(const std::string& driver)
{
    if (driver == "rtlsdr")
        return { 131072, 15, when_full::report_and_empty, 0.03, timestamps::bytes_as_ticks, 8,
                 { { 225001, 300000 }, { 900001, 3200000 } }, { 24e6, 1764e6 }, { 0, 49.6 }, {},
                 {}, 0, { "bufflen", "buffers", "asyncBuffs" } };
    if (driver == "hackrf") {
        SoapySDR::RangeList rates;
        for (int mega = 1; mega <= 20; ++mega)
            rates.emplace_back(mega * 1e6, mega * 1e6);
        return { 131072, 15, when_full::report_and_drop_oldest, 0.002, timestamps::none, 8,
                 rates, { 0, 7250e6 }, { 0, 116 }, { 0, 61 },
                 { 1.75e6, 2.5e6, 3.5e6, 5e6, 5.5e6, 6e6, 7e6, 8e6, 9e6, 10e6, 12e6, 14e6, 15e6,
                   20e6, 24e6, 28e6 },
                 0, { "buffers" } };
    }
    if (driver == "plutosdr")
        return { 0, 4, when_full::drop_silently, 0.005, timestamps::none, 12,
                 { { 65105, 61.44e6 } }, { 70e6, 6e9 }, { 0, 73 }, { 0, 89 }, {}, 18e6, {} };
    return { 8192, 4, when_full::report_and_empty, 0, timestamps::good, 0,
             { { 1e3, 1e8 } }, { 0, 1e10 }, { 0, 50 }, { 0, 50 }, {}, 0, {} };
}
