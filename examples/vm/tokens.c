#include "tokens.h"
#include "vm.h"

#define SPACES " \t\r\n"

static const char *file, *first, *rest;

void start_reading(const char *path, const char *source) {
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    file = path;
    first = source;
    rest = strncmp(source, byte_order_mark, 3) == 0 ? source + 3 : source;
}

_Noreturn void reject(const char *problem, Token token) {
    int line = 1;
    for (const char *c = first; c < token.text; c++)
        line += *c == '\n';
    if (token.length == 0)
        fail("%s:%d: %s, at the end", file, line, problem);
    fail("%s:%d: %s, at %.*s", file, line, problem, (int)token.length, token.text);
}

Token peek_token(void) {
    for (rest += strspn(rest, SPACES); *rest == ';'; rest += strspn(rest, SPACES))
        rest += strcspn(rest, "\r\n");
    if (*rest == '(' || *rest == ')')
        return (Token){rest, 1};
    if (*rest != '"')
        return (Token){rest, strcspn(rest, SPACES "();\"")};
    const char *closing = strchr(rest + 1, '"');
    if (!closing)
        reject("unfinished string", (Token){rest, 1});
    return (Token){rest, (size_t)(closing + 1 - rest)};
}

Token next_token(void) {
    Token token = peek_token();
    rest += token.length;
    return token;
}

void return_to(Token token) {
    rest = token.text;
}

bool are_equal(Token left, Token right) {
    return left.length == right.length && memcmp(left.text, right.text, left.length) == 0;
}

bool token_is(Token token, const char *text) {
    return are_equal(token, (Token){text, strlen(text)});
}

bool accept(const char *text) {
    bool is_next = token_is(peek_token(), text);
    if (is_next)
        next_token();
    return is_next;
}

void expect(const char *text) {
    if (!accept(text))
        reject(*text == '(' ? "expected (" : "expected )", peek_token());
}
