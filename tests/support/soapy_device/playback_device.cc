// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR device for tests. Tuned to F hertz, it loops over the samples of DIR/F.cf32, with
// a new phase after every retune. As a transmitter it appends to DIR/sent-F.cf32.
//
//   driver=playback,dir=DIR   required
//   name=TEXT                 tells devices apart, and seeds the phases
//   time=good|none|garbage    its timestamps
//   overflow_at=N, lost=M     reports an overflow at sample N, and skips M samples
//   cut_at=N                  skips M samples without a word
//   stall_at=N                delivers nothing more
//   retune_delay=N            samples of the old frequency that still follow a retune
//   rate_factor=X             really runs at X times the rate that was asked for
//   speed=X                   delivers at no more than X times real time
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <fstream>
#include <map>
#include <random>
#include <thread>

namespace {

using sample = std::complex<float>;
using seconds = std::chrono::duration<double>;
using SoapySDR::Kwargs;

class playback : public SoapySDR::Device
{
public:
    explicit playback(const Kwargs& args)
        : d_args(args),
          d_random(std::hash<std::string>()(args.count("name") ? args.at("name") : ""))
    {
        if (!args.count("dir"))
            throw std::runtime_error("no such device");
        d_args.emplace("time", "good");
    }

    size_t getNumChannels(int) const override { return 1; }
    bool hasHardwareTime(const std::string&) const override { return d_args.at("time") != "none"; }
    long long getHardwareTime(const std::string&) const override
    {
        return std::llround(1e9 * (1000 + d_position / d_rate));
    }

    void setSampleRate(int, size_t, double rate) override
    {
        d_rate = rate * number("rate_factor", 1);
    }
    double getSampleRate(int, size_t) const override { return d_rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return { { 1e3, 1e8 } }; }
    SoapySDR::Range getGainRange(int, size_t) const override { return { 0, 50 }; }

    void setFrequency(int, size_t, double frequency, const Kwargs&) override
    {
        d_wanted = std::llround(frequency);
        d_retune_at = d_position + (d_position ? number("retune_delay", 0) : 0);
    }
    double getFrequency(int, size_t) const override { return d_wanted; }

    SoapySDR::Stream*
    setupStream(int, const std::string&, const std::vector<size_t>&, const Kwargs&) override
    {
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 8192; }
    int activateStream(SoapySDR::Stream*, int, long long, size_t) override { return 0; }
    int deactivateStream(SoapySDR::Stream*, int, long long) override { return 0; }

    int readStream(SoapySDR::Stream*,
                   void* const* buffers,
                   size_t most,
                   int& flags,
                   long long& time_ns,
                   long) override
    {
        if (d_position >= number("stall_at", 1e18)) {
            std::this_thread::sleep_for(seconds(0.02));
            return SOAPY_SDR_TIMEOUT;
        }
        if (reached("cut_at"))
            d_position += number("lost", 0);
        if (reached("overflow_at")) {
            d_position += number("lost", 0);
            return SOAPY_SDR_OVERFLOW;
        }
        const bool garbage = d_args.at("time") == "garbage";
        time_ns = garbage ? static_cast<long long>(d_random() >> 1) : getHardwareTime("");
        flags = hasHardwareTime("") ? SOAPY_SDR_HAS_TIME : 0;
        auto* out = static_cast<sample*>(buffers[0]);
        for (size_t i = 0; i < most; ++i, ++d_position) {
            if (d_position == d_retune_at || (d_position > d_retune_at && d_tuned != d_wanted))
                retune();
            out[i] =
                d_playing->empty() ? 0 : (*d_playing)[d_position % d_playing->size()] * d_phasor;
        }
        pace(most);
        return static_cast<int>(most);
    }

    int writeStream(
        SoapySDR::Stream*, const void* const* buffers, size_t count, int&, long long, long) override
    {
        std::ofstream file(d_args.at("dir") + "/sent-" + std::to_string(d_wanted) + ".cf32",
                           std::ios::binary | std::ios::app);
        file.write(static_cast<const char*>(buffers[0]), count * sizeof(sample));
        pace(count);
        return static_cast<int>(count);
    }

private:
    double number(const std::string& key, double otherwise) const
    {
        return d_args.count(key) ? std::stod(d_args.at(key)) : otherwise;
    }

    //! True once, when the position has passed the one that this key gives.
    bool reached(const std::string& key)
    {
        return d_position >= number(key, 1e18) && d_args.erase(key);
    }

    void retune()
    {
        d_tuned = d_wanted;
        d_phasor = std::polar(1.0f, std::uniform_real_distribution<float>(0, 6.2832f)(d_random));
        d_playing = &d_files[d_tuned];
        std::ifstream file(d_args.at("dir") + "/" + std::to_string(d_tuned) + ".cf32",
                           std::ios::binary | std::ios::ate);
        if (d_playing->empty() && file) {
            d_playing->resize(file.tellg() / sizeof(sample));
            file.seekg(0).read(reinterpret_cast<char*>(d_playing->data()),
                               d_playing->size() * sizeof(sample));
        }
    }

    // A reader that falls behind loses nothing, so that a busy machine cannot fail a test.
    void pace(size_t count)
    {
        const auto now = std::chrono::steady_clock::now();
        d_due = std::max(d_due, now - std::chrono::milliseconds(20)) +
                std::chrono::duration_cast<std::chrono::nanoseconds>(
                    seconds(count / d_rate / number("speed", 1)));
        std::this_thread::sleep_until(d_due);
    }

    Kwargs d_args;
    std::mt19937_64 d_random;
    std::map<long long, std::vector<sample>> d_files;
    std::vector<sample>* d_playing = nullptr;
    std::chrono::steady_clock::time_point d_due;
    double d_rate = 1e6;
    long long d_position = 0, d_retune_at = 0, d_wanted = 0, d_tuned = -1;
    sample d_phasor = 1;
};

SoapySDR::KwargsList find(const Kwargs& args)
{
    return args.count("dir") ? SoapySDR::KwargsList{ args } : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const Kwargs& args) { return new playback(args); }

const SoapySDR::Registry registration("playback", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
