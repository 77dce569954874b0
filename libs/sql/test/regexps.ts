// Generated calls of regular expressions on the column `s`, and text that often matches them.

import fc from 'fast-check';

const one = (...options) => fc.constantFrom(...options);
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
const many = (part, between) => fc.array(part, { minLength: 1, maxLength: 3 }).map((texts) => texts.join(between));

const LITERALS = ['a', 'a', 'b', 'A', 'k', '/', '1', '\\.', '\\n', ' ', '-', ']', '}', '\\_'];
const SETS = ['.', '.', '\\d', '\\D', '\\w', '\\W', '\\s', '\\S', '[a-b]', '[^/]', '[^a]', '[]a]', '[^]a]', '[a-]'];
const MIXED_SETS = [
  '[\\d.]',
  '[^\\W_]',
  '[--/]',
  '[A-a]',
  '[\\d-a]',
  '[a-b-k]',
  '[\\]\\n]',
  '[a^]',
  '[a]',
  '[aA]',
  '[^\\S\\n]',
];
const repeat = one('', '', '', '*', '+', '?', '*?', '+?', '??', '{2}', '{1,}', '{0,2}', '{1,2}?', '{0}');

const { choice } = fc.letrec((tie) => ({
  atom: fc.oneof(
    { maxDepth: 2 },
    one(...LITERALS),
    one(...SETS, ...MIXED_SETS),
    joined(one('(', '(', '(?:'), tie('choice'), one(')')),
  ),
  sequence: many(fc.oneof({ weight: 8, arbitrary: joined(tie('atom'), repeat) }, one('^', '$', '', 'ab')), ''),
  choice: fc.oneof(tie('sequence'), many(tie('sequence'), '|')),
}));
const pattern = joined(one("'", "'", "'", "'(?i)"), choice, one("'"));
const options = one('', '', ", 'i'", ", 's'");
const replacement = one(", 'é'", ", '<\\0>'", ", '\\1\\\\\\2'", ", '\\1'", ", ''", ", '\\x'");

export const regexpCall = fc.oneof(
  joined(one('regexp_matches(s, ', 'regexp_full_match(s, '), pattern, options, one(')')),
  joined(one('regexp_extract(s, '), pattern, one(', 0', ', 1', ', 1', ', 2'), options, one(')')),
  joined(one('regexp_replace(s, '), pattern, replacement, one('', ", 'g'", ", 'gi'"), one(')')),
);

const ASCII = [...'aaaabbAkK/1. -]_\n\v'];
export const regexpText = fc.oneof(
  { weight: 6, arbitrary: fc.string({ unit: one(...ASCII), maxLength: 10 }) },
  fc.string({ unit: one(...ASCII, 'é', '\u212a', '😀'), maxLength: 6 }),
);
