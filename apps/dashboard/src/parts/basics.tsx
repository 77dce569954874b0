import type { ComponentChildren, Ref, VNode } from 'preact';
import type { Tone } from '../data/hold.ts';
import { formatInstant } from '../format.ts';

interface Parent {
  children?: ComponentChildren;
}

interface PanelProps extends Parent {
  title: string;
  note?: ComponentChildren;
  tools?: ComponentChildren;
  kind?: string;
  element?: Ref<HTMLElement>;
}

export function Panel({ title, note, tools, kind = '', element, children }: PanelProps): VNode {
  return (
    <section class={`panel ${kind}`} aria-label={title} ref={element}>
      <header>
        <h2>{title}</h2>
        {note && <span class="note">{note}</span>}
        {tools && <div class="tools">{tools}</div>}
      </header>
      {children}
    </section>
  );
}

export function Badge({ tone, children }: Parent & { tone: Tone }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Empty({ title, children }: Parent & { title: string }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <span>{children}</span>}
    </div>
  );
}

export function Notice({ tone, children }: Parent & { tone: Tone }): VNode {
  return <p class={`notice ${tone}`}>{children}</p>;
}

/** Focusable, so that a keyboard can scroll it. */
export function Scroller({ label, children }: Parent & { label: string }): VNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: not every browser lets a keyboard reach a scrolling box otherwise
    <section class="scroller" aria-label={label} tabIndex={0}>
      {children}
    </section>
  );
}

interface ChoiceProps<T> {
  label: string;
  options: readonly T[];
  value: T;
  onChange(value: NoInfer<T>): void;
}

export function Choice<T extends string>({ label, options, value, onChange }: ChoiceProps<T>): VNode {
  return (
    <fieldset class="choice" aria-label={label}>
      {options.map((option) => (
        <button type="button" key={option} aria-pressed={option === value} onClick={() => onChange(option)}>
          {option}
        </button>
      ))}
    </fieldset>
  );
}

/** A message from the server, with its `quoted code` set as code and its times kept on one line. */
export function Prose({ text }: { text: string }): VNode {
  // Dates are noise when they are all the same, but midnight alone names no window.
  const needsDates = new Set(text.match(/\d{4}-\d\d-\d\dT/g)).size > 1 || text.includes('T00:00:00Z');
  const parts = text.split(/(`[^`]+`|\d{4}-\d\d-\d\dT[\d:.]+Z)/).map((part, index) => {
    if (index % 2 === 0) return part;
    if (part.startsWith('`')) return <code key={index}>{part.slice(1, -1)}</code>;
    return (
      <time key={index} dateTime={part} title={part}>
        {needsDates ? formatInstant(part) : formatInstant(part).slice(11)}
      </time>
    );
  });
  return <>{parts}</>;
}
