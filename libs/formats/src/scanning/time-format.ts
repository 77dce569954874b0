/** The letters of each directive that the scanner reads, in the order of `Directive` in formatted-times.ts. */
const DIRECTIVES = ['m', 'd', 'HI', 'M', 'S', 'Y', 'y', 'bB', 'aA', 'f', 'p', 'z'];
const DATE_FIELDS = ['Yy', 'mbB', 'd'];
/** Printable ASCII that JSON does not escape, with no space at either end, where the general decoder trims. */
const PLAIN_FORMAT = /^(?! )[ !#-[\]-~]+(?<! )$/;

/** A column's `format` as the scanner takes it. Undefined for one that only the general decoder can follow. */
export function compileTimeFormat(format: string, isDate: boolean): Buffer | undefined {
  const letters = [...format.matchAll(/%(.?)/g)].map(([, letter]) => letter);
  const count = (field: string): number => letters.filter((letter) => letter !== '' && field.includes(letter)).length;
  const isPlain =
    PLAIN_FORMAT.test(format) &&
    count(DIRECTIVES.join('')) === letters.length &&
    DATE_FIELDS.every((field) => count(field) === 1) &&
    DIRECTIVES.every((field) => count(field) <= 1) &&
    !(isDate && count('HIMSfpz') > 0);
  if (!isPlain) return undefined;
  const toByte = (_: string, letter: string): string =>
    String.fromCharCode(1 + DIRECTIVES.findIndex((field) => field.includes(letter)));
  return Buffer.from(`${format.replace(/ +/g, ' ').replace(/%(.)/g, toByte)}\0`);
}
