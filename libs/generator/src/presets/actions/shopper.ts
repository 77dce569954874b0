import { between, oneOf, type Random } from '../../random.ts';

export const CATEGORIES = 30;
const PRODUCTS_PER_CATEGORY = 20;
const KEYWORDS = ['backpack', 'bicycle', 'camera', 'desk lamp', 'headphones', 'kettle', 'laptop', 'rain coat', 'tent'];
const MAX_BASKET = 3;
const [PAY_CHANCE, ORDER_CHANCE, SEARCH_CHANCE] = [0.5, 0.15, 0.25];

interface Product {
  id: number;
  category: number;
}

function idLists(kind: 'order' | 'pay', products: readonly Product[]): Record<string, string> {
  return {
    [`${kind}_category_ids`]: [...new Set(products.map(({ category }) => category))].join(','),
    [`${kind}_product_ids`]: [...new Set(products.map(({ id }) => id))].join(','),
  };
}

/** What one session does: it orders only what it has clicked, and pays only for what it has ordered. */
export class Shopper {
  private basket: Product[] = [];
  private unpaid: Product[] = [];

  constructor(
    private readonly pickCategory: () => number,
    private readonly random: Random,
  ) {}

  /** The fields of the next search, click, order or payment. */
  nextAction(): Record<string, string | number> {
    const { random } = this;
    if (this.unpaid.length > 0 && random() < PAY_CHANCE) return idLists('pay', this.unpaid.splice(0));
    if (this.basket.length > 0 && random() < ORDER_CHANCE) {
      this.unpaid = this.basket.splice(0);
      return idLists('order', this.unpaid);
    }
    if (random() < SEARCH_CHANCE) return { search_keyword: oneOf(KEYWORDS, random) };
    const category = this.pickCategory() + 1;
    const id = (category - 1) * PRODUCTS_PER_CATEGORY + between(1, PRODUCTS_PER_CATEGORY, random);
    if (this.basket.push({ id, category }) > MAX_BASKET) this.basket.shift();
    return { click_category_id: category, click_product_id: id };
  }
}
