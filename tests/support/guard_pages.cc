// SPDX-License-Identifier: GPL-3.0-or-later
// A malloc for LD_PRELOAD that ends each large block at unreadable pages, so that reading past
// an array crashes every time. It starts once `guard_pages_on` is set.
#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <cstring>

extern "C" {
void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void __libc_free(void*);
int guard_pages_on = 0;
}

namespace {

constexpr size_t page = 4096, guard = 64 * page, arena = size_t(1) << 44, smallest = 1024;
// The C library always leaves this much readable after a block, and keeps the size before it.
constexpr size_t slack = 16;
constexpr int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;

char* base = nullptr;
std::atomic<size_t> used{ 0 };

bool is_ours(void* block) { return base && block >= base && block < base + arena; }
size_t& size_of(void* block) { return static_cast<size_t*>(block)[-1]; }
size_t pages_for(size_t size) { return (size + 2 * slack + page - 1) / page * page; }

// Fresh pages, which hold zeros. Null if the block is not to be guarded.
void* guarded(size_t size)
{
    if (!guard_pages_on || size < smallest)
        return nullptr;
    if (!base)
        base = static_cast<char*>(mmap(nullptr, arena, PROT_NONE, flags, -1, 0));
    size = (size + 15) / 16 * 16;
    const size_t span = pages_for(size), first = used.fetch_add(span + guard);
    if (first + span > arena || mprotect(base + first, span, PROT_READ | PROT_WRITE))
        return nullptr;
    void* block = base + first + span - slack - size;
    size_of(block) = size;
    return block;
}

} // namespace

extern "C" void* malloc(size_t size)
{
    void* block = guarded(size);
    return block ? block : __libc_malloc(size);
}

extern "C" void* calloc(size_t count, size_t size)
{
    void* block = guarded(count * size);
    return block ? block : __libc_calloc(count, size);
}

extern "C" void free(void* block)
{
    if (!is_ours(block))
        return __libc_free(block);
    const size_t size = size_of(block), span = pages_for(size);
    mmap(static_cast<char*>(block) + size + slack - span, span, PROT_NONE, flags | MAP_FIXED, -1, 0);
}

extern "C" void* realloc(void* block, size_t size)
{
    if (!is_ours(block))
        return __libc_realloc(block, size);
    void* moved = std::memcpy(malloc(size), block, std::min(size, size_of(block)));
    free(block);
    return moved;
}
