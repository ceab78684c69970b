/* Search each line of a text for each pattern, as grep -E does, and list where the matches lie. */
#include <sys/types.h>
#include "xregex.h"

static const char *const patterns[] = {
    "compress(ed|ion|or)",
    "Z_[A-Z_]+",
    "^ *#(define|if(n?def)?) +([[:alnum:]_]+)",
    "[0-9]+(\\.[0-9]+){1,3}",
    "([a-z]+) +(of|to) +the",
    "/\\*.*\\*/$",
};

unsigned run(char *text, unsigned size, unsigned *output)
{
    unsigned count = 0;

    for (unsigned i = 0; i < size; i++)
        if (text[i] == '\n')
            text[i] = 0;
    for (unsigned i = 0; i < sizeof patterns / sizeof *patterns; i++) {
        regex_t compiled;
        regmatch_t match[4];

        if (regcomp(&compiled, patterns[i], REG_EXTENDED))
            __builtin_abort();
        for (char *line = text; line < text + size; line += __builtin_strlen(line) + 1)
            if (regexec(&compiled, line, 4, match, 0) == 0) {
                *output++ = line - text + match[0].rm_so;
                *output++ = line - text + match[0].rm_eo;
                count++;
            }
        regfree(&compiled);
    }
    return count;
}
