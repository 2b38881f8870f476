// gtest, or with WITHOUT_GTEST the few macros that the core's tests need, so that a bare compiler can run them.
#pragma once

#ifndef WITHOUT_GTEST
#include <gtest/gtest.h>
#else
#include <cmath>
#include <cstdio>
#include <vector>

inline std::vector<void (*)()> tests;
inline int failures = 0;

inline void expect(bool holds, const char *condition, int line)
{
    if (!holds && failures++ < 20)
        std::printf("line %d: %s\n", line, condition);
}

#define TEST(suite, name)                                                                                              \
    static void suite##name();                                                                                         \
    [[maybe_unused]] static const bool has##suite##name = (tests.push_back(suite##name), true);                        \
    static void suite##name()
#define EXPECT_TRUE(condition) expect(condition, #condition, __LINE__)
#define EXPECT_EQ(a, b) EXPECT_TRUE((a) == (b))
#define EXPECT_NEAR(a, b, tolerance) EXPECT_TRUE(std::abs((a) - (b)) <= (tolerance))

int main()
{
    for (auto test : tests)
        test();
    std::printf("%zu tests, %d failures\n", tests.size(), failures);
    return failures != 0;
}
#endif
