import { compareUtf8 } from '../../wire/bytes.js';
import { Budget } from './budget.js';
import { collationKey } from './collation.js';
import type { Document } from './document.js';
import { BAD_PATH, ID, MISSING, valueAt } from './field.js';
import { integerOf, typeOf, writeJson, type Json } from './json.js';
import type { Comparison, Condition, Operand, OperandSet, Selector } from './selector.js';

const STEPS_PER_TEST = 4;
const STEPS_PER_DIVISION = 32;
const STEPS_PER_WRITTEN_CHARACTER = 8;

/** Throws a `QueryError` if this one document would take too long. */
export function matches(selector: Selector, document: Document): boolean {
  return selects(selector, document.members, new Budget());
}

function selects(selector: Selector, subject: Json, budget: Budget): boolean {
  budget.spend(STEPS_PER_TEST);
  switch (selector.kind) {
    case 'and':
      return selector.parts.every((part) => selects(part, subject, budget));
    case 'or':
      return (
        selector.parts.length === 0 || selector.parts.some((part) => selects(part, subject, budget))
      );
    case 'not':
      return !selects(selector.part, subject, budget);
    case 'field': {
      const { field, condition } = selector;
      budget.spend(field.name.length);
      const value = valueAt(subject, field.path);
      if (value === MISSING) return condition.op === '$exists' && !condition.exists;
      return value !== BAD_PATH && holds(condition, value, field.name === ID, budget);
    }
  }
}

/** State keys are `raw`: they compare by their bytes, not by collation. */
function holds(condition: Condition, value: Json, raw: boolean, budget: Budget): boolean {
  switch (condition.op) {
    case '$not':
      return !holds(condition.condition, value, raw, budget);
    case '$in':
      return isAmong(value, condition.operands, raw, budget);
    case '$nin':
      return !isAmong(value, condition.operands, raw, budget);
    case '$all':
      return Array.isArray(value) && containsAll(value, condition.texts, budget);
    case '$exists':
      return condition.exists;
    case '$type':
      return typeOf(value) === condition.type;
    case '$size':
      return Array.isArray(value) && value.length === condition.size;
    case '$mod': {
      budget.spend(STEPS_PER_DIVISION);
      const integer = integerOf(value);
      return integer !== undefined && integer % condition.divisor === condition.remainder;
    }
    case '$beginsWith':
      if (typeof value !== 'string') return false;
      budget.spend(Math.min(value.length, condition.prefix.length));
      return value.startsWith(condition.prefix);
    case '$regex':
      return typeof value === 'string' && condition.pattern(value, budget);
    case '$elemMatch':
      return (
        Array.isArray(value) && value.some((each) => selects(condition.selector, each, budget))
      );
    case '$allMatch':
      if (!Array.isArray(value) || value.length === 0) return false;
      return value.every((each) => selects(condition.selector, each, budget));
    case '$keyMapMatch':
      if (!(value instanceof Map)) return false;
      budget.spend(value.size);
      return [...value.keys()].some((name) => selects(condition.selector, name, budget));
    default:
      return satisfies(compare(value, condition.operand, raw, budget), condition.op);
  }
}

function compare(value: Json, operand: Operand, raw: boolean, budget: Budget): number {
  if (typeof value === 'string') budget.spend(Math.min(value.length, operand.key.length));
  if (value === operand.value) return 0;
  if (typeof value === 'number' && typeof operand.value === 'number') return value - operand.value;
  if (raw && typeof value === 'string') {
    return typeof operand.value === 'string' ? compareUtf8(value, operand.value) : 1;
  }
  // No key starts with another, so two that differ do so within the length of either.
  const key = collationKey(value, operand.key.length, budget);
  if (key === operand.key) return 0;
  return key < operand.key ? -1 : 1;
}

function satisfies(order: number, op: Comparison): boolean {
  if (order === 0) return op === '$eq' || op === '$lte' || op === '$gte';
  if (order < 0) return op === '$ne' || op === '$lt' || op === '$lte';
  return op === '$ne' || op === '$gt' || op === '$gte';
}

/** An array stands for its elements. */
function isAmong(value: Json, operands: OperandSet, raw: boolean, budget: Budget): boolean {
  return (Array.isArray(value) ? value : [value]).some((each) => {
    if (!raw || typeof each !== 'string') {
      return operands.keys.has(collationKey(each, operands.longestKey, budget));
    }
    budget.spend(STEPS_PER_TEST + each.length);
    return operands.strings.has(each);
  });
}

/** `$all` wants identical values, not ones that collate as equal. `[[1, 2]]` also fits `[1, 2]`. */
function containsAll(values: Json[], texts: readonly string[], budget: Budget): boolean {
  const elements = values.map((value) => {
    const text = writeJson(value);
    budget.spend((text.length + 1) * STEPS_PER_WRITTEN_CHARACTER);
    return text;
  });
  if (texts.length === 1 && texts[0] === `[${elements.join(',')}]`) return true;
  budget.spend(texts.length);
  const present = new Set(elements);
  return texts.length > 0 && texts.every((text) => present.has(text));
}
