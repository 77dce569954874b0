/** No name holds a space or a comma, so none needs quoting. */
export const PLACES: readonly { province: string; city: string }[] = Object.entries({
  Fujian: ['Fuzhou', 'Xiamen'],
  Guangdong: ['Guangzhou', 'Shenzhen', 'Foshan'],
  Hubei: ['Wuhan', 'Yichang'],
  Sichuan: ['Chengdu', 'Mianyang'],
  Zhejiang: ['Hangzhou', 'Ningbo'],
}).flatMap(([province, cities]) => cities.map((city) => ({ province, city })));
