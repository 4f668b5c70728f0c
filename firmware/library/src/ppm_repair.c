/* Reed-Solomon decoding of errors and erasures, over GF(256) modulo 0x11D. The code's roots are the
 * powers of 2 from the 0th on, and a word's first byte is its highest power. Every other polynomial
 * here has its constant term first. */
#include "ppm_private.h"

#if HAS_RECEIVER

#include <string.h>

#define MOST_CHECKS 188U
#define HALF 0x8eU /* the inverse of 2 */

static uint8_t times(uint32_t a, uint32_t b) {
    uint32_t product = 0;
    for (; b; b >>= 1, a = (a << 1) ^ (a & 0x80 ? 0x11d : 0)) {
        product ^= b & 1 ? a : 0;
    }
    return (uint8_t)product;
}

/* The inverse of a is a^254, which is a^2 * a^4 * ... * a^128. */
static uint8_t inverse(uint8_t a) {
    uint8_t result = 1;
    for (int i = 0; i < 7; i++) {
        a = times(a, a);
        result = times(result, a);
    }
    return result;
}

/* Return the sum of terms[i * step] * x^i over the indices below `count`. */
static uint8_t evaluate(const uint8_t *terms, uint32_t count, uint32_t step, uint8_t x) {
    uint8_t sum = 0;
    for (uint32_t i = (count + step - 1) / step; i--;) {
        sum = times(sum, x) ^ terms[i * step];
    }
    return sum;
}

/* Return term `power` of the product of the locator and the syndromes. */
static uint8_t product_term(const uint8_t *locator, const uint8_t *syndromes, uint32_t power) {
    uint8_t sum = 0;
    for (uint32_t i = 0; i <= power; i++) {
        sum ^= times(syndromes[power - i], locator[i]);
    }
    return sum;
}

/* Extend the locator of the erasures to the errors too, by the Berlekamp-Massey algorithm. It
 * returns the locator's degree. */
static uint32_t locate(uint8_t *locator, const uint8_t *syndromes, uint32_t erasures,
                       uint32_t checks) {
    uint8_t earlier[MOST_CHECKS + 1];
    memcpy(earlier, locator, checks + 1);
    uint32_t degree = erasures;
    for (uint32_t step = erasures; step < checks; step++) {
        const uint8_t discrepancy = product_term(locator, syndromes, step);
        const bool grows = discrepancy && 2 * degree <= step + erasures;
        const uint8_t scale = grows ? inverse(discrepancy) : 0;
        memmove(earlier + 1, earlier, checks);
        earlier[0] = 0;
        for (uint32_t i = 0; i <= checks && discrepancy; i++) {
            const uint8_t old = locator[i];
            locator[i] ^= times(discrepancy, earlier[i]);
            earlier[i] = grows ? times(scale, old) : earlier[i];
        }
        degree = grows ? step + 1 + erasures - degree : degree;
    }
    return degree;
}

void ppm_repair(uint8_t *word, const uint8_t *reliability, reliability_t least, uint32_t size,
                uint32_t checks) {
    uint8_t syndromes[MOST_CHECKS] = {0};
    uint8_t locator[MOST_CHECKS + 1] = {1};
    uint32_t erasures = 0;
    uint8_t x = 1;
    for (uint32_t i = size; i--; x = times(x, 2)) {
        if (reliability[i] < least) {
            if (++erasures > checks) {
                return;
            }
            for (uint32_t power = erasures; power; power--) {
                locator[power] ^= times(x, locator[power - 1]);
            }
        }
    }
    x = 1;
    for (uint32_t root = 0; root < checks; root++, x = times(x, 2)) {
        for (uint32_t i = 0; i < size; i++) {
            syndromes[root] = times(syndromes[root], x) ^ word[i];
        }
    }
    const uint32_t degree = locate(locator, syndromes, erasures, checks);
    if (2 * degree > checks + erasures) {
        return;
    }
    /* The error evaluator replaces the syndromes. Forney's formula then gives the error at each
     * root of the locator as the evaluator divided by the locator's odd terms. */
    for (uint32_t power = degree; power--;) {
        syndromes[power] = product_term(locator, syndromes, power);
    }
    x = 1;
    for (uint32_t i = size; i--; x = times(x, HALF)) {
        if (evaluate(locator, degree + 1, 1, x) == 0) {
            const uint8_t odd = times(x, evaluate(locator + 1, degree, 2, times(x, x)));
            word[i] ^= times(evaluate(syndromes, degree, 1, x), inverse(odd));
        }
    }
}

#endif
