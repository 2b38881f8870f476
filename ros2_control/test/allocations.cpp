#include "allocations.hpp"

#include <cstdlib>
#include <new>

static thread_local long calls = 0;

long heap_calls() { return calls; }

void *operator new(std::size_t size, const std::nothrow_t &) noexcept
{
    calls++;
    return std::malloc(size ? size : 1);
}

void *operator new(std::size_t size)
{
    if (void *memory = operator new(size, std::nothrow))
        return memory;
    throw std::bad_alloc();
}

void operator delete(void *memory) noexcept
{
    calls++;
    std::free(memory);
}

void operator delete(void *memory, std::size_t) noexcept { operator delete(memory); }
