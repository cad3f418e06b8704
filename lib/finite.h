// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef INCLUDED_MULTIBAND_FINITE_H
#define INCLUDED_MULTIBAND_FINITE_H

#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>

namespace gr::multiband {

inline void require_finite(const double* values, std::size_t count, const char* name)
{
    // An exponent of all ones carries into the sign bit. Integer logic vectorises.
    std::uint64_t carried = 0;
    for (std::size_t i = 0; i < count; ++i) {
        std::uint64_t bits;
        std::memcpy(&bits, values + i, sizeof bits);
        carried |= (bits & 0x7ff0000000000000U) + 0x0010000000000000U;
    }
    if (carried >> 63)
        throw std::invalid_argument(std::string(name) + " holds NaN or infinity");
}

inline void
require_finite(const std::complex<double>* values, std::size_t count, const char* name)
{
    require_finite(reinterpret_cast<const double*>(values), 2 * count, name);
}

} // namespace gr::multiband

#endif
