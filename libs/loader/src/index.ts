export { loadPlan } from './load-plan.ts';
export { planText } from './plan-text.ts';
