// Just enough reading of PromQL and of scrapes to compare the names in them. promtool checks the syntax.

const OPERATORS = new Set(['and', 'or', 'unless', 'offset', 'bool']);
const GROUPING = /\b(?:by|without|on|ignoring|group_left|group_right)\s*\(([^)]*)\)/g;
const RELABELLING = /, "(\w+)", "[^"]*", "\w*", ""\)/g;
/** A name that is not a function's, with its matchers if it has any. */
const SELECTOR = /(?<![\w.])([a-z_]\w*)\b(?!\s*\()(?:\{([^}]*)\})?/gi;

const matchersIn = (text = '') =>
  [...text.matchAll(/(\w+)(=~|!~|!=|=)"([^"]*)"/g)].map(([, label, operator, value]) => ({ label, operator, value }));

export function parseScrape(text, targetLabels) {
  return [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels, value]) => ({
    name,
    labels: { ...Object.fromEntries(matchersIn(labels).map(({ label, value }) => [label, value])), ...targetLabels },
    value: Number(value),
  }));
}

/** A label must be there even for a matcher that its absence would satisfy. */
function matches(labels, { label, operator, value }) {
  const isEqual = operator.endsWith('~') ? new RegExp(`^(${value})$`).test(labels[label]) : labels[label] === value;
  return label in labels && isEqual !== operator.startsWith('!');
}

/** The selectors of `expr` that no series matches, and the labels that it groups by or shows and none of its series has. */
export function unknownNames({ expr, labels = [] }, series) {
  const selectors = [...expr.replace(GROUPING, '').replace(RELABELLING, ')').matchAll(SELECTOR)]
    .filter(([, name]) => !OPERATORS.has(name))
    .map(([text, name, matchers]) => ({
      text,
      found: series.filter(
        (one) => one.name === name && matchersIn(matchers).every((matcher) => matches(one.labels, matcher)),
      ),
    }));
  const known = new Set([
    ...selectors.flatMap(({ found }) => found.flatMap((one) => Object.keys(one.labels))),
    ...[...expr.matchAll(RELABELLING)].map(([, label]) => label),
  ]);
  const grouped = [...expr.matchAll(GROUPING)].flatMap(([, list]) => list.match(/\w+/g) ?? []);
  return [
    ...selectors.filter(({ found }) => found.length === 0).map(({ text }) => text),
    ...new Set([...grouped, ...labels].filter((label) => !known.has(label))),
  ];
}
