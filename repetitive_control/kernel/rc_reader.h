/* Words and numbers from text, for rc_program.c alone. Nothing here depends on the locale. */
#ifndef RC_READER_H
#define RC_READER_H

#include <math.h>
#include <stdint.h>
#include <string.h>

/* The first fault sticks, and every later read gives an empty word or the lowest value allowed. */
typedef struct {
    const char *at, *end, *word;
    size_t size;
    const char *fault;
} reader;

static void require(reader *in, int holds, const char *fault)
{
    if (!holds && !in->fault)
        in->fault = fault;
}

static int is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static reader open_text(const char *text, size_t length)
{
    reader in = {text ? text : "", NULL, "", 0, NULL};
    in.end = text ? text + length : in.at;
    if (in.end - in.at >= 3 && !memcmp(in.at, "\xEF\xBB\xBF", 3))
        in.at += 3;
    return in;
}

static int next(reader *in)
{
    in->size = 0;
    if (in->fault)
        return 0;
    while (in->at < in->end && is_space(*in->at))
        in->at++;
    in->word = in->at;
    while (in->at < in->end && !is_space(*in->at))
        in->at++;
    in->size = (size_t)(in->at - in->word);
    return in->size > 0;
}

static int is(const reader *in, const char *word)
{
    return in->size == strlen(word) && !memcmp(in->word, word, in->size);
}

static reader *after(reader *in, const char *keyword)
{
    next(in);
    require(in, is(in, keyword), "a keyword is missing or out of place: the text is cut short or damaged");
    return in;
}

static int hex_digit(char c)
{
    return c >= '0' && c <= '9' ? c - '0' : c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

static int parse_integer(const char *at, const char *end, int64_t *value)
{
    const int negative = at < end && *at == '-';
    at += at < end && (*at == '-' || *at == '+');
    if (at == end || end - at > 10)
        return 0;
    for (*value = 0; at < end; at++) {
        if (*at < '0' || *at > '9')
            return 0;
        *value = *value * 10 + (*at - '0');
    }
    *value = negative ? -*value : *value;
    return 1;
}

static int32_t integer(reader *in, int32_t low, int32_t high)
{
    int64_t value = 0;
    require(in, next(in) && parse_integer(in->word, in->word + in->size, &value), "a whole number is malformed");
    require(in, low <= value && value <= high, "a size, a count or an index is out of range");
    return in->fault ? low : (int32_t)value;
}

/* [-]0xD[.HHH]pE with at most 53 bits, so that no step rounds. */
static int parse_real(const char *at, const char *end, double *value)
{
    const int negative = at < end && *at == '-';
    int64_t exponent = 0;
    int digits = 0;
    at += negative;
    if (end - at < 5 || at[0] != '0' || at[1] != 'x' || (at[2] != '0' && at[2] != '1'))
        return 0;
    *value = at[2] - '0';
    at += 3;
    if (*at == '.')
        for (at++; at < end && digits < 13 && hex_digit(*at) >= 0; at++, digits++)
            *value = *value * 16 + hex_digit(*at);
    if (at == end || *at != 'p' || !parse_integer(at + 1, end, &exponent) || exponent < -1022 || exponent > 1023)
        return 0;
    *value = ldexp(negative ? -*value : *value, (int)exponent - 4 * digits);
    return 1;
}

static double real(reader *in)
{
    double value = 0;
    next(in);
    if (is(in, "0"))
        return 0;
    if (is(in, "nan"))
        return NAN;
    if (is(in, "inf") || is(in, "-inf"))
        return in->size == 3 ? INFINITY : -INFINITY;
    require(in, in->size && parse_real(in->word, in->word + in->size, &value), "a number is malformed");
    return value;
}

static uint32_t crc_step(uint32_t crc, char c)
{
    crc ^= (unsigned char)c;
    for (int bit = 0; bit < 8; bit++)
        crc = (crc >> 1) ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
    return crc;
}

/* CRC-32 of the words before "checksum", each followed by one space. */
static const char *check_sum(reader in)
{
    uint32_t crc = UINT32_C(0xFFFFFFFF), stated = 0;
    while (next(&in) && !is(&in, "checksum")) {
        for (size_t k = 0; k < in.size; k++) {
            require(&in, in.word[k] > ' ' && in.word[k] <= '~', "the text has a character that is not printable ASCII");
            crc = crc_step(crc, in.word[k]);
        }
        crc = crc_step(crc, ' ');
    }
    require(&in, next(&in) && in.size == 8, "the text is cut short: it does not end in a checksum");
    for (size_t k = 0; k < in.size; k++) {
        require(&in, hex_digit(in.word[k]) >= 0, "the checksum is malformed");
        stated = stated << 4 | (uint32_t)(hex_digit(in.word[k]) & 15);
    }
    require(&in, stated == (crc ^ UINT32_C(0xFFFFFFFF)), "the checksum does not match: the text is damaged");
    require(&in, !next(&in), "there is more text after the checksum");
    return in.fault;
}

#endif
