// SPDX-License-Identifier: GPL-3.0-or-later
#ifndef INCLUDED_MULTIBAND_PHASE_FIT_H
#define INCLUDED_MULTIBAND_PHASE_FIT_H

#include <complex>
#include <cstddef>

namespace gr::multiband {

/*!
 * The carrier phases that make a snapshot most likely.
 *
 * Minimises u^H G u over u_k = exp(-j phase_k), for \p count Hermitian matrices
 * \p gram [count, size, size]. Writes \p phase [count, size], with phase_0 = 0, and
 * \p root [count, size, size], where root root^T is the covariance of the phases about
 * their mean. A phase that nothing ties to the others gets about the variance of a
 * random phasor. Input that is not finite throws std::invalid_argument.
 */
void fit_phases(const std::complex<double>* gram,
                std::size_t count,
                std::size_t size,
                double* phase,
                double* root);

} // namespace gr::multiband

#endif
