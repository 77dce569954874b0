import { PLACES } from '../../places.ts';
import { between, oneOf, seededRandom } from '../../random.ts';

const PROFESSIONS = ['accountant', 'cook', 'designer', 'driver', 'engineer', 'farmer', 'nurse', 'student', 'teacher'];
/** Not the run's seed, so that runs with different seeds can share one table. */
const USERS_SEED = 1;

/** Users 1 to `count`, as CSV. */
export function usersCsv(count: number): string {
  const random = seededRandom(USERS_SEED);
  let csv = 'user_id,name,age,profession,city,sex\n';
  for (let id = 1; id <= count; id++) {
    const traits = [between(16, 70, random), oneOf(PROFESSIONS, random), oneOf(PLACES, random).city];
    csv += `${id},user-${id},${traits.join(',')},${oneOf(['female', 'male'], random)}\n`;
  }
  return csv;
}
