/* Splits a program's text into parentheses, strings and words. */
#ifndef TOKENS_H
#define TOKENS_H

#include <stdbool.h>
#include <stddef.h>

/* A part of the text. It is empty at the end, and a string includes its quotes. */
typedef struct {
    const char *text;
    size_t length;
} Token;

void start_reading(const char *path, const char *source);
Token peek_token(void);
Token next_token(void);
bool token_is(Token token, const char *text);
bool are_equal(Token left, Token right);

/* Makes a token that has been read the next one again. */
void return_to(Token token);

/* Takes the next token if it is this one. */
bool accept(const char *text);
void expect(const char *text);

/* Fails, naming the file, the line and the token. */
_Noreturn void reject(const char *problem, Token token);

#endif
